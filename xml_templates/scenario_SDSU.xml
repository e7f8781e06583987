<!--
  An SDSU scenario with site response and spatial correlation.
  In the template, each name that starts with REPLACE is a placeholder. The command
  `bbp-spatialcorr workflow template scenario_SDSU` fills them in from your files and the installed packages.
-->
<BBP_Run_Specification>
	<Scenario_Run input_station_file="REPLACE_stations_path" version="22.4.0"/>
	<BBP_Modules>
		<BBP_Module>
			<name>Genslip</name>
			<staged_files>
				<file>REPLACE_gp_model_path</file>
				<file>REPLACE_source_path</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_gp_model</argument>
				<argument type="str">REPLACE_source</argument>
				<argument type="str">REPLACE_rupture</argument>
				<argument type="str">REPLACE_region</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>Jbsim</name>
			<staged_files>
				<file>REPLACE_gp_model_path</file>
				<file>REPLACE_source_path</file>
				<file>REPLACE_stations_path</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_gp_model</argument>
				<argument type="str">REPLACE_source</argument>
				<argument type="str">REPLACE_rupture</argument>
				<argument type="str">REPLACE_stations</argument>
				<argument type="str">REPLACE_region</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>BBToolbox</name>
			<staged_files>
				<file>REPLACE_sdsu_model_path</file>
				<file>REPLACE_source_path</file>
				<file>REPLACE_stations_path</file>
			</staged_files>
			<arguments>
				<argument type="str"></argument>
				<argument type="str">REPLACE_sdsu_model</argument>
				<argument type="str">REPLACE_source</argument>
				<argument type="str">REPLACE_rupture</argument>
				<argument type="str">REPLACE_stations</argument>
				<argument type="str">REPLACE_region</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>SpatialCorrelation</name>
			<staged_files>
				<file>REPLACE_stations_path</file>
				<file>REPLACE_source_path</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations</argument>
				<argument type="str">REPLACE_source</argument>
			</arguments>
			<keyword_arguments>
				<keyword_argument keyword="target" type="str">hybrid</keyword_argument>
				<!-- As it stands, this is the paper's method. For SDSU we recommend the keyword below. It needs
				     15 stations or more and a planar rupture, keeps basins only on a dense list, and leaves durations alone.
				<keyword_argument keyword="calibration" type="str">self</keyword_argument>
				-->
			</keyword_arguments>
		</BBP_Module>
		<BBP_Module>
			<name>WccSiteamp</name>
			<staged_files>
				<file>REPLACE_stations_path</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations</argument>
				<argument type="str">SDSU</argument>
				<argument type="str">REPLACE_region</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>Plot_Map</name>
			<staged_files>
				<file>REPLACE_source_path</file>
				<file>REPLACE_stations_path</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_source</argument>
				<argument type="str">REPLACE_stations</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>PlotSeis</name>
			<staged_files>
				<file>REPLACE_stations_path</file>
				<file>REPLACE_source_path</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations</argument>
				<argument type="str">REPLACE_source</argument>
				<argument type="bool">True</argument>
				<argument type="bool">True</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>RotD100</name>
			<staged_files>
				<file>REPLACE_stations_path</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>FAS</name>
			<staged_files>
				<file>REPLACE_stations_path</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>SpatialCorrelationReport</name>
			<staged_files>
				<file>REPLACE_stations_path</file>
				<file>REPLACE_source_path</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations</argument>
				<argument type="str">REPLACE_source</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>GenHTML</name>
			<staged_files>
				<file>REPLACE_stations_path</file>
				<file>REPLACE_source_path</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations</argument>
				<argument type="str">REPLACE_source</argument>
				<argument type="str">REPLACE_region</argument>
				<argument type="NoneType">None</argument>
				<argument type="str">SDSU</argument>
			</arguments>
		</BBP_Module>
	</BBP_Modules>
</BBP_Run_Specification>
